"""Lists a tree's public names with their arguments. After a release, from its checkout:

python -m tests.compat.names > tests/compat/names_VERSION.txt
"""

import ast
from pathlib import Path


def parameters(arguments):
    """`name=` has a default, and those after `*` go by keyword."""
    first_default = len(arguments.args) - len(arguments.defaults)
    names = [a.arg + "=" * (n >= first_default) for n, a in enumerate(arguments.args)]
    keywords = zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
    return [
        *names,
        *["*"] * bool(arguments.kwonlyargs),
        *(a.arg + "=" * bool(d) for a, d in keywords),
    ]


def has_default(field):
    text = ast.unparse(field.value) if field.value else ""
    return "default" in text if text.startswith("field(") else bool(text)


def names_in(body, owner=""):
    for node in body:
        decorators = " ".join(map(ast.unparse, getattr(node, "decorator_list", ())))
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            wanted = parameters(node.args)[1 if "classmethod" in decorators else 0 :]
            is_call = not ("property" in decorators or decorators == "task")
            yield owner + node.name, wanted if is_call else None
        elif isinstance(node, ast.ClassDef):
            fields = [n for n in node.body if isinstance(n, ast.AnnAssign)]
            is_plain = "dataclass" in decorators and not node.bases
            yield (
                node.name,
                [f.target.id + "=" * has_default(f) for f in fields] if is_plain else None,
            )
            yield from names_in(node.body, f"{node.name}.")
        elif isinstance(node, ast.Assign | ast.AnnAssign) and not owner:
            for target in getattr(node, "targets", None) or [node.target]:
                yield from ((n.id, None) for n in ast.walk(target) if isinstance(n, ast.Name))


if __name__ == "__main__":
    for file in sorted(Path("include").rglob("*.py")):
        module = ".".join(file.with_suffix("").parts[1:]).removesuffix(".__init__")
        for name, wanted in names_in(ast.parse(file.read_text()).body):
            parts = name.removesuffix(".__init__").split(".")
            if not any(part.startswith("_") or part == "log" for part in parts):
                print(f"{module}:{name}" + ("" if wanted is None else f"({','.join(wanted)})"))
