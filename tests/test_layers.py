"""The shape of the generated C: who owns which data, and that no statement is rewritten."""

import re

import pytest

import support
from gqrgen.generation.contents import parts
from gqrgen.generation.prune import defined_by, paragraphs, prune_source, prune_structures
from gqrgen.generation.render import fill, forced_decisions, kernel_sources, reduced
from gqrgen.generation.tables import tables
from random_specs import any_spec
from support import spec

LARGEST = [
    spec(noise, name="kernel", max_constraints=constraints, max_groups=2, detection="either")
    for noise in support.NOISES
    for constraints in (0, 2)
]
LARGEST += [spec(name="kernel", functions=["protection", "sequential", "monitor"], max_groups=2)]
LARGEST += [spec(name="kernel", functions=["snoop", "dia", "prepare"])]


def structures(chosen):
    declared = fill("workspace.h.j2", chosen)
    found = re.findall(r"^typedef struct \{\n(.*?)^\} (\w+);", declared, re.DOTALL | re.MULTILINE)
    return {name: body for body, name in found}


@pytest.mark.parametrize("chosen", LARGEST)
def test_structures_are_small_and_each_member_has_a_comment(chosen):
    assert len(structures(chosen)) >= 7
    for name, body in structures(chosen).items():
        members = [line for line in body.splitlines() if re.match(r" +\w.*;", line)]
        assert 1 <= len(members) <= 25, name
        if name not in ("kernel_workspace", "kernel_factorization"):  # their unions have one
            assert all("/*" in member for member in members), name


@pytest.mark.parametrize("chosen", LARGEST)
def test_pointers_inside_the_structures_only_read(chosen):
    code = re.sub(r"/\*.*?\*/", "", "".join(structures(chosen).values()), flags=re.DOTALL)
    pointers = [line.strip() for line in code.splitlines() if "*" in line]
    assert pointers
    assert all(line.startswith("const ") for line in pointers)


@pytest.mark.parametrize("chosen", LARGEST)
def test_only_the_public_functions_know_the_workspace(chosen):
    source = kernel_sources(chosen)[1]
    private = {
        name
        for text in paragraphs(source)
        for name in defined_by(text)
        if "kernel_workspace" in text
    }
    assert private == {"start_call", "end_call"}


@pytest.mark.parametrize("seed", range(12))
def test_what_ships_is_whole_definitions_of_the_templates(seed):
    chosen = any_spec(seed)
    whole = fill("kernel.c.j2", chosen, slowest=False, tables=tables(chosen), parts=parts(chosen))
    routines = [text for text in paragraphs(reduced(whole, chosen)[0]) if defined_by(text)]
    assert len(routines) > 15
    assert all(text in whole for text in routines)


def test_each_forced_decision_is_a_routine_of_some_kernel():
    forced = {
        name
        for chosen in LARGEST
        for name in re.findall(r"#define ([a-z]\w+)\(", kernel_sources(chosen, slowest=True)[1])
    }
    assert forced == set(forced_decisions(LARGEST[0]))
    assert "always" not in re.findall(
        r"\w+", re.sub(r"(?s)/\*.*?\*/", "", kernel_sources(LARGEST[0])[1])
    )


def test_pruning_keeps_what_is_reached():
    source = prune_source(
        "#define USED 1\n#define IDLE 2\n\n"
        "static int inner(const small *s)\n{\n    return s->kept + USED;\n}\n\n"
        "static int idle(const other *s)\n{\n    return s->lost + IDLE;\n}\n\n"
        "int public(const small *s)\n{\n    return inner(s);\n}\n"
    )
    assert "inner(const" in source
    assert "USED 1" in source
    assert "idle" not in source.lower()
    declared = (
        "typedef struct {\n    int lost;\n} other;\n\n"
        "typedef struct {\n    int kept;\n    int lost;\n} small;\n"
    )
    assert prune_structures(declared, source) == "typedef struct {\n    int kept;\n} small;\n"
