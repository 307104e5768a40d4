"""The commands that give a result again, on the command line and through the API."""

import re
import shlex

from dinucfit.core.report.formatting import printable
from dinucfit.core.result.document import Result


def analyze_command(result: Result) -> str:
    """Return the `dinucfit analyze` command, for a folder that holds the input files."""
    words = ["dinucfit", "analyze"]
    words += [f"./{path}" if path.startswith("-") else path for path in _file_paths(result)]
    for name, value in _changed_options(result).items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            words += [f"--{flag}={value}"] if value.startswith("-") else [f"--{flag}", value]
    return shlex.join(words)


def curl_command(result: Result, jobs_url: str) -> str:
    """Return the curl command that submits the same job to `jobs_url`."""
    lines = [f"curl {shlex.quote(jobs_url)}"]
    for path in _file_paths(result):
        # Unless it is quoted, curl takes a comma or a semicolon as the end of the name.
        escaped = path.replace("\\", "\\\\").replace('"', '\\"')
        quoted = f'"{escaped}"' if set(path) & set(',;"\\ ') else path
        lines.append(f"-F {shlex.quote(f'file=@{quoted}')}")
    for name, value in _changed_options(result).items():
        text = str(value).lower() if isinstance(value, bool) else value
        lines.append(f"--form-string {shlex.quote(f'{name}={text}')}")
    return " \\\n  ".join(lines)


def _file_paths(result: Result) -> list[str]:
    """Return the files as they were given, each archive once.

    The result lists an archive's members as ARCHIVE/MEMBER. Files that share a name came from
    different folders, which the result does not know, so they are put in the folders 1, 2, ...
    """
    names, archives = [], set()
    for file in result.input.files:
        name, _, member = file.name.partition("/")
        if (name, file.sha256) not in archives:
            names.append(printable(name))
        if member:
            archives.add((name, file.sha256))
    return [
        f"{names[: k + 1].count(name)}/{name}" if names.count(name) > 1 else name
        for k, name in enumerate(names)
    ]


def _changed_options(result: Result) -> dict[str, bool | str]:
    """Return the options that are not at their defaults, as they are typed."""
    options = result.options
    changed = options.changed
    # A counts file remembers the options that named a file, but that file is not among the input.
    for name in set(options.files) - {file.role for file in result.input.files}:
        del changed[name]
    if options.include:
        changed["include"] = ",".join(options.include)
    if "tree" in changed:  # Newick may run over several lines.
        changed["tree"] = re.sub(r"[\t\r\n]+", " ", changed["tree"])
    return {
        name: value if isinstance(value, bool) else printable(str(value))
        for name, value in changed.items()
    }
