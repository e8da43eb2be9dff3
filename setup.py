"""Compiles the engine. With no C compiler the build goes on, and the source runs uncompiled.

The source is plain Python with annotations. Its files are joined into one Cython module, so that
the C compiler can inline across them, and each annotation becomes a declaration:

    int, float, bool, Floats, Wholes    the C types; in a record, int has 32 bits
    a class of records.py               a pointer to a struct; None is NULL
    w.jobs[j]                           the address of that record
    w.host                              a Python object, so the function takes the lock
"""

from __future__ import annotations

import ast
import runpy
import sys
from pathlib import Path
from typing import Any

from setuptools import Extension, find_packages, setup

SHARED = runpy.run_path("qgraph/base/compiled.py")
ARRAYS = {"Floats": "double[::1]", "Wholes": "int64_t[::1]"}
SCALARS = {"int": "int64_t", "Count": "int64_t", "float": "double", "bool": "bint", "None": "void"}
HEADER = """\
# cython: language_level=3, infer_types=True, annotation_typing=False, cdivision=True
# cython: boundscheck=False, wraparound=False, initializedcheck=False
cimport cython
from libc cimport math
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy
from ctypes import addressof

cdef inline int64_t c_bits_of(double time) noexcept nogil:
    cdef int64_t bits
    memcpy(&bits, &time, 8)
    return bits

cdef inline double c_time_of(int64_t bits) noexcept nogil:
    cdef double time
    memcpy(&time, &bits, 8)
    return time
"""


class Translation(ast.NodeTransformer):
    def __init__(self) -> None:
        trees = [ast.parse(path.read_text("utf-8")) for path in SHARED["sources"]()]
        tops = [node for tree in trees for node in tree.body]
        self.functions = {f.name: f for f in tops if isinstance(f, ast.FunctionDef)}
        classes = [node for node in tops if isinstance(node, ast.ClassDef) and not node.bases]
        self.records = {
            record.name: {
                ast.unparse(field.target): ast.unparse(field.annotation)
                for field in record.body
                if isinstance(field, ast.AnnAssign)
            }
            for record in classes
        }
        self.constants: dict[str, Any] = {}
        for node in tops:
            if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]).isupper():
                exec(ast.unparse(node), {}, self.constants)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self.functions:
            return ast.Name(f"c_{node.id}")
        return ast.Constant(self.constants[node.id]) if node.id in self.constants else node

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        return ast.Name("NULL") if node.value is None else node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        kind, value = self.kind(node.annotation), ast.unparse(self.visit(node.value or node))
        return ast.Expr(ast.Name(f"{ast.unparse(node.target)} = <{kind}>{value}"))

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if node.attr in self.constants:
            return ast.Constant(self.constants[node.attr])
        spelled = {"math.inf": "math.INFINITY", "w.host": "(<object>w.host)"}.get(ast.unparse(node))
        return ast.Name(spelled) if spelled else self.generic_visit(node)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        table = self.records["World"].get(ast.unparse(node.value).removeprefix("w."), "")
        self.generic_visit(node)
        is_record = table[len("Table[") : -1] in self.records
        return ast.Name(f"(&{ast.unparse(node)})") if is_record else node

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        """Cython would take a bare comparison for a Python object."""
        self.generic_visit(node)
        if isinstance(node.value, ast.Compare | ast.BoolOp):
            node.value = ast.Name(f"<bint>({ast.unparse(node.value)})")
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        name, first = ast.unparse(node.func), ast.unparse(node.args[0])
        if name in ("int", "float"):
            return ast.Name(f"(<{SCALARS[name]}>({first}))")
        return ast.Name(f"{first}.shape[0]") if name == "len" else node

    def field(self, kind: str) -> str:
        if kind.startswith("Table["):
            return f"{SCALARS.get(kind[6:-1], kind[6:-1])}*"
        return {"int": "int32_t", "Any": "void*"}.get(kind) or SCALARS.get(kind, f"{kind}*")

    def kind(self, annotation: ast.AST) -> str:
        return (SCALARS | ARRAYS).get(name := ast.unparse(annotation), f"{name}*")

    def function(self, node: ast.FunctionDef) -> str:
        typed = {a.arg: self.kind(a.annotation or a) for a in node.args.args}
        lock = "with gil" if "w.host" in ast.unparse(node) else "nogil"
        arguments = ", ".join(f"{kind} {name}" for name, kind in typed.items())
        result = self.kind(node.returns or node)
        body = ast.unparse(ast.Module([self.visit(step) for step in node.body], []))
        text = f"cdef inline {result} c_{node.name}({arguments}) noexcept {lock}:\n"
        text += "".join(f"    {line}\n" for line in body.splitlines())
        if node.decorator_list:
            text += f"def {node.name}({arguments.replace('World* w', 'world')}):\n"
            text += "    cdef World* w = <World*><size_t>addressof(world)\n" * ("w" in typed)
            way_in = "with nogil:\n        " if result == "void" else "return "
            text += f"    {way_in}c_{node.name}({', '.join(typed)})\n"
        return text

    def text(self) -> str:
        parts = [HEADER, f"FINGERPRINT = {SHARED['fingerprint']()!r}\n"]
        for name, fields in self.records.items():
            lines = (f"    {self.field(kind)} {field}\n" for field, kind in fields.items())
            parts.append(f"cdef struct {name}:\n{''.join(lines)}")
        own = (f for name, f in self.functions.items() if f"c_{name}(" not in HEADER)
        return "\n".join([*parts, *map(self.function, own)])


def extensions() -> list[Extension]:
    from Cython.Build import cythonize

    (source := Path("build/engine/_compiled.pyx")).parent.mkdir(parents=True, exist_ok=True)
    source.write_text(Translation().text(), "utf-8")
    # Fused multiplication would round otherwise than Python does, and change a seed's numbers.
    # Vectors and jump tables were measured to slow the engine, by up to a half.
    flags = ["-O2", "-g0", "-ffp-contract=off", "-fno-tree-vectorize", "-fno-jump-tables"]
    # Left to itself, GCC stops inlining short of the whole loop, which costs a tenth.
    flags += ["-finline-limit=3000", "--param=inline-unit-growth=400"]
    flags += ["--param=large-function-growth=1000"]
    flags *= sys.platform != "win32"
    (extension,) = cythonize(
        [Extension("qgraph._compiled", [str(source)], extra_compile_args=flags)], quiet=True
    )
    extension.optional = True
    return [extension]


setup(
    # The page offers the gallery's models, so a wheel carries them.
    packages=[*find_packages(include=["qgraph*"]), "qgraph.examples"],
    package_dir={"qgraph.examples": "gallery/models"},
    ext_modules=[] if "sdist" in sys.argv else extensions(),
)
