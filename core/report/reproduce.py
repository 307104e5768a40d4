"""Shell commands that give a result again."""

import shlex

from dinucfit.core.report.text import printable
from dinucfit.core.result.document import Result

_CONTINUED = " \\\n  "


def analyze_command(result: Result) -> str:
    words = ["dinucfit", "analyze"]
    words += [f"./{name}" if name.startswith("-") else name for name in _file_names(result)]
    for name, value in _changed_options(result).items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            words += [f"--{flag}={value}"] if value.startswith("-") else [f"--{flag}", value]
    return shlex.join(words)


def curl_command(result: Result, jobs_url: str) -> str:
    lines = [f"curl {shlex.quote(jobs_url)}"]
    for name in _file_names(result):
        # Unless it is quoted, curl takes a comma or a semicolon as the end of the name.
        quoted = name.replace("\\", "\\\\").replace('"', '\\"')
        path = f'"{quoted}"' if set(name) & set(',;"\\ ') else name
        lines.append(f"-F {shlex.quote(f'file=@{path}')}")
    for name, value in _changed_options(result).items():
        text = str(value).lower() if isinstance(value, bool) else value
        lines.append(f"--form-string {shlex.quote(f'{name}={text}')}")
    return _CONTINUED.join(lines)


def _file_names(result: Result) -> list[str]:
    """The files as they were given. An archive's members are listed as ARCHIVE/MEMBER."""
    names, archives = [], set()
    for file in result.input.files:
        name, _, member = file.name.partition("/")
        if (name, file.sha256) not in archives:
            names.append(printable(name))
        if member:
            archives.add((name, file.sha256))
    return names


def _changed_options(result: Result) -> dict[str, bool | str]:
    changed = result.options.model_dump(exclude_defaults=True)
    if "include" in changed:
        changed["include"] = ",".join(changed["include"])
    return {
        name: value if isinstance(value, bool) else printable(str(value))
        for name, value in changed.items()
    }
