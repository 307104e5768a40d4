"""Whether all that one JSON schema allows can be read by a program written for another."""

# Each bound, and whether a larger value of it allows more.
_BOUNDS = {"maximum": 1, "maxLength": 1, "maxItems": 1, "minimum": -1, "minLength": -1}


def broken_promises(written, read, written_root=None, read_root=None, path=""):
    """Where a document of the schema `written` may fail a reader that knows the schema `read`.

    A field may be added. It may not go, or get a new type, a new word or a wider range. The roots
    are the documents that a `$ref` points into, by default the schemas themselves. The names of
    the definitions do not matter.
    """
    roots = written_root or written, read_root or read
    broken = []
    for offered in _alternatives(written, roots[0]):
        known = _alternatives(read, roots[1])
        alike = [each for each in known if _has_type_of(offered, each)]
        differences = [_differences(offered, each, roots, path) for each in alike]
        broken += min(differences, key=len, default=[f"{path}: may be {offered.get('type')}"])
    return broken


def _alternatives(schema, root):
    if "$ref" in schema:
        target = root
        for key in schema["$ref"].split("/")[1:]:
            target = target[key]
        return _alternatives(target, root)
    if "anyOf" in schema:
        return [each for option in schema["anyOf"] for each in _alternatives(option, root)]
    return [schema]


def _has_type_of(written, read):
    types = written.get("type"), read.get("type")
    return types[1] in (None, types[0]) or types == ("integer", "number")


def _words(schema):
    return [schema["const"]] if "const" in schema else schema.get("enum")


def _differences(written, read, roots, path):
    found = []
    if _words(read):
        new = [word for word in _words(written) or ["anything"] if word not in _words(read)]
        found += [f"{path}: may be {word!r}" for word in new]
    for bound, sign in _BOUNDS.items():
        if bound in read and sign * written.get(bound, sign * float("inf")) > sign * read[bound]:
            found.append(f"{path}: may pass the {bound}")
    for name, field in read.get("properties", {}).items():
        if name in written.get("properties", {}):
            found += broken_promises(written["properties"][name], field, *roots, f"{path}.{name}")
        else:
            found.append(f"{path}.{name}: is gone")
    for key in ("items", "additionalProperties"):
        if isinstance(read.get(key), dict):
            found += broken_promises(written.get(key, {}), read[key], *roots, path)
    return found
