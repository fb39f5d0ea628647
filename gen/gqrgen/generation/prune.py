"""Drops from rendered C whatever the requested functions do not use.

The templates can then define each routine plainly, without a condition on who calls it. Only whole
definitions go: routines, tables, types, macros, and the members of private structures. No statement
is ever changed. This relies on one rule of layout: blank lines separate the top-level definitions.
"""

import re
from itertools import compress

_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
_FUNCTION_OR_TABLE = re.compile(
    r"\A\s*(?:static|KERNEL_(?:INLINE|OUTLINE|COLD|HOT|FLAT))\b[^(\[]*?(\w+)[(\[]"
)
_MEMBER = re.compile(r"^ +(?:const )?\w+ \**(\w+)[\[;].*\n", re.MULTILINE)
_WORD = re.compile(r"(?<!->)(?<![\w.])\w+")  # but no member's name


def paragraphs(source: str) -> list[str]:
    """The top-level pieces of C, each with its comment."""
    chunks: list[str] = []
    for piece in re.split(r"\n{2,}", source.strip()):
        if chunks and _COMMENT.sub("", chunks[-1]).count("{") > chunks[-1].count("}"):
            chunks[-1] += "\n\n" + piece
        else:
            chunks.append(piece)
    return chunks


def defined_by(paragraph: str) -> set[str]:
    """The private names that a paragraph defines. One that defines none is always kept."""
    code = _COMMENT.sub("", paragraph)
    if match := _FUNCTION_OR_TABLE.match(code):
        return {match[1]}
    if match := re.fullmatch(r"\s*typedef struct \{.*\} (\w+);\s*", code, re.DOTALL):
        return {match[1]}
    if code.lstrip().startswith("enum"):
        return set(re.findall(r"(\w+) =", code))
    return set()


def _reached(source: str, user: str = "") -> str:
    """Keep what the public functions or `user` reach, and the section headings above it."""
    chunks = paragraphs(source)
    code = [_COMMENT.sub("", chunk) for chunk in chunks]
    defined = [defined_by(text) for text in code]
    kept = [not names for names in defined]
    used = set(_WORD.findall("\n".join([user, *compress(code, kept)])))
    while fresh := [i for i, names in enumerate(defined) if not kept[i] and names & used]:
        for i in fresh:
            kept[i] = True
            used.update(_WORD.findall(code[i]))

    result: list[str] = []
    for chunk in compress(chunks, kept):
        if chunk.startswith("/* ----") and result and not _COMMENT.sub("", result[-1]).strip():
            result.pop()
        result.append(chunk)
    return "\n\n".join(result) + "\n"


def prune_source(source: str) -> str:
    """Keep the definitions and the macros that the public functions need."""
    source = _reached(source)
    uses = re.sub(r"#define \w+", "", _COMMENT.sub("", source))
    unused = set(re.findall(r"#define (\w+)", source)) - set(_WORD.findall(uses))
    for name in unused:
        source = re.sub(rf"^(/\*.*\*/\n)?#define {name}\b.*\n", "", source, flags=re.MULTILINE)
    return prune_source(source) if unused else source


def prune_structures(declarations: str, source: str) -> str:
    """Keep the private structures that the source needs, with the members that it names."""
    code = _COMMENT.sub("", source)
    named = set(re.findall(r"(?:->|\.)([a-zA-Z]\w*)", code))
    return _reached(_MEMBER.sub(lambda line: line[0] * (line[1] in named), declarations), code)
