"""The source keeps to the habits of plain code that CONTRIBUTING.md names, and that ruff has no rule for."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def is_a_truth_value(node):
    if isinstance(node, ast.Call):
        return isinstance(node.func, ast.Name) and node.func.id == "bool"
    if isinstance(node, ast.UnaryOp):
        return isinstance(node.op, ast.Not)
    return isinstance(node, ast.Compare)


def trick_in(node):
    match node:
        case ast.Name(id="each", ctx=ast.Store()) | ast.arg(arg="each"):
            return "give the thing its own name"
        case ast.Assign(targets=[ast.Tuple()], value=ast.Tuple()):
            return "assign one name to a line"
        case ast.BinOp(op=ast.Mult()) if is_a_truth_value(node.left) or is_a_truth_value(node.right):
            return "write the if"
        case ast.IfExp(body=ast.IfExp()) | ast.IfExp(orelse=ast.IfExp()):
            return "write the if"
    return None


def tricks(text):
    return [f"line {node.lineno}: {trick_in(node)}" for node in ast.walk(ast.parse(text)) if trick_in(node)]


def test_the_source_has_no_tricks():
    paths = [path for folder in ("shared", "services", "examples") for path in (ROOT / folder).rglob("*.py")]
    found = [f"{path}, {trick}" for path in paths for trick in tricks(path.read_text("utf-8"))]
    assert paths
    assert found == []


@pytest.mark.parametrize(
    "line", ["[each for each in row]", "a, b = x, y", "[text] * bool(missing)", "a if x else b if y else c"]
)
def test_a_trick_is_found(line):
    assert len(tricks(line)) == 1
