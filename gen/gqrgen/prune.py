"""Drops from rendered C whatever the requested functions do not use.

The templates can then define each routine plainly, without a condition on who calls it. This
relies on their layout: top-level definitions are separated by blank lines.
"""

import re
from itertools import pairwise

_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
_FUNCTION_OR_TABLE = re.compile(
    r"\A\s*(?:static|KERNEL_(?:INLINE|OUTLINE|COLD))\b[^(\[]*?(\w+)[(\[]"
)
_MEMBER = r"^    (?:const )?\w+ \**(\w+)[\[;].*\n"
_OWNERS = (r"(?:(?<!ws)(?<!result)->|(?<!estimate)\.)", r"\bws->")  # a column, the workspace
_WORD = re.compile(r"\w+")


def _chunks(source: str) -> list[str]:
    chunks: list[str] = []
    for piece in re.split(r"\n{2,}", source.strip()):
        if chunks and _COMMENT.sub("", chunks[-1]).count("{") > chunks[-1].count("}"):
            chunks[-1] += "\n\n" + piece
        else:
            chunks.append(piece)
    return chunks


def _defined(code: str) -> set[str]:
    """The private names that a chunk defines. A chunk that defines none is always kept."""
    if match := _FUNCTION_OR_TABLE.match(code):
        return {match[1]}
    if match := re.fullmatch(r"\s*typedef struct \{.*\} (\w+);\s*", code, re.DOTALL):
        return {match[1]}
    if code.lstrip().startswith("enum"):
        return set(re.findall(r"(\w+) =", code))
    return set()


def prune_source(source: str) -> str:
    """Keep what the public functions reach, and the section headings above it."""
    chunks = _chunks(source)
    code = [_COMMENT.sub("", chunk) for chunk in chunks]
    defined = [_defined(text) for text in code]
    kept = [not names for names in defined]
    used: set[str] = set()
    fresh = [i for i, keep in enumerate(kept) if keep]
    while fresh:
        used.update(*(_WORD.findall(code[i]) for i in fresh))
        fresh = [i for i, names in enumerate(defined) if not kept[i] and names & used]
        for i in fresh:
            kept[i] = True

    result: list[str] = []
    for chunk in (chunk for chunk, keep in zip(chunks, kept, strict=True) if keep):
        if chunk.startswith("/* ----") and not _COMMENT.sub("", result[-1]).strip():
            result.pop()
        result.append(chunk)
    return "\n\n".join(result) + "\n"


def _places(declarations: str) -> dict[str, str]:
    """For each line that declares a private member, the pattern of a reference to it."""
    return {
        line[0]: rf"{owner}{line[1]}\b"
        for owner, structure in zip(_OWNERS, declarations.split("typedef")[1:], strict=True)
        for line in re.finditer(_MEMBER, structure, flags=re.MULTILINE)
    }


def prune_stores(source: str, declarations: str) -> str:
    """Drop the statements that set a member which nothing reads, and what only they use."""
    places = [place for place in _places(declarations).values() if "culprit" not in place]
    while True:
        source = before = prune_source(source)
        for place in places:
            without = re.sub(rf"^ +\S*{place}\S* = .*;.*\n", "", source, flags=re.MULTILINE)
            if not re.search(place, _COMMENT.sub("", without)):
                source = without
        if source == before:
            return source


def _without_argument(source: str, function: str, index: int) -> str:
    """Take one argument out of a function's definition and out of every call."""
    for match in reversed(list(re.finditer(rf"\b{function}\((?!\))", source))):
        depth, cuts = 0, [match.end() - 1]
        for place in range(match.end(), len(source)):
            depth += (source[place] in "([") - (source[place] in ")]")
            if depth < 0 or (depth == 0 and source[place] == ","):
                cuts.append(place)
            if depth < 0:
                break
        arguments = [source[a + 1 : b].strip() for a, b in pairwise(cuts)]
        del arguments[index]
        source = source[: match.end()] + ", ".join(arguments) + source[cuts[-1] :]
    return source


def prune_parameters(source: str) -> str:
    """Drop the parameters of private functions that their bodies do not use."""
    for chunk in _chunks(source):
        code = _COMMENT.sub("", chunk)
        if (function := _FUNCTION_OR_TABLE.match(code)) and function[0].endswith("("):
            parameters, body = code[function.end() :].split("{", 1)
            for index, name in enumerate(re.findall(r"(\w+)(?:\[\w*\])*[,)]", parameters)):
                if not re.search(rf"(?<![>.])\b{name}\b", body):
                    return prune_parameters(_without_argument(source, function[1], index))
    return source


def prune_macros(source: str) -> str:
    """Drop the macros that nothing uses."""
    uses = re.sub(r"#define \w+", "", _COMMENT.sub("", source))
    for name in set(re.findall(r"#define (\w+)", source)) - set(_WORD.findall(uses)):
        source = re.sub(rf"^(/\*.*\*/\n)?#define {name}\b.*\n", "", source, flags=re.MULTILINE)
    return re.sub(r"\n{3,}", "\n\n", source)


def prune_workspace(declarations: str, source: str) -> str:
    """Keep the members of the private structures that the source refers to."""
    code = _COMMENT.sub("", source)
    for line, place in _places(declarations).items():
        if not re.search(place, code):
            declarations = declarations.replace(f"\n{line}", "\n")
    return re.sub(r"^    /\*.*\*/\n(?=    /\*|\})", "", declarations, flags=re.MULTILINE)
