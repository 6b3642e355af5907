"""The C of a Python module that calls the functions marked EXPORT, by their own signatures.

A call checks the count and the types of its arguments, and costs a tenth of one through ctypes.
"""

import re
from typing import NamedTuple

_FUNCTION = re.compile(r"^EXPORT (\w+) (\w+)\(([^{;]*)\) \{", re.MULTILINE)
_QUALIFIERS = {"const", "restrict"}
# What a pointer's target is made of: the codes of the struct module, and the bytes of an item.
_ITEMS = {
    **dict.fromkeys(("real", "two", "four", "Unknown", "lanes"), "REAL"),
    "double": '"d", 8',
    "float": '"f", 4',
    "int32_t": '"i", 4',
    **dict.fromkeys(("int64_t", "Front"), '"lq", 8'),
    "uint64_t": '"LQ", 8',
}
_RESULTS = {
    "void": "Py_NewRef(Py_None)",
    "int64_t": "PyLong_FromLongLong(result)",
    "Results": "give_Results(result)",
}


class Parameter(NamedTuple):
    name: str
    kind: str
    is_pointer: bool
    is_written: bool

    @classmethod
    def of(cls, text: str) -> "Parameter":
        kind, name = (word for word in re.findall(r"\w+", text) if word not in _QUALIFIERS)
        return cls(name, kind, "*" in text, "const" not in text)

    def taken(self, function: str, index: int) -> str:
        """Statements that declare the variable and fill it, or else return."""
        given, own, label = f"given[{index}]", f"a{index}", f'"{function}: {self.name}"'
        if self.is_pointer:
            head = f"void *{own};"
            call = f"array({given}, {label}, {_ITEMS[self.kind]}, {self.is_written:d}, &{own}, 0)"
        elif self.kind in ("int64_t", "double"):
            head, call = f"{self.kind} {own};", f"{self.kind}({given}, &{own})"
        else:
            head = f"{self.kind} {own}; _Alignas(8) char room{index}[8 * length_of({given}) + 8];"
            call = f"{self.kind}({given}, {label}, room{index}, &{own})"
        return f"{head} if (!take_{call}) return NULL;"


def module_text(sources: str, is_single: bool) -> str:
    """For a module named `kernel`. `sources` are kernel.c and all that it includes."""
    lines, table = (
        [f"#define SINGLE {is_single:d}", '#include "arguments.h"', '#include "kernel.c"'],
        [],
    )
    for result, name, listed in _FUNCTION.findall(sources):
        parameters = [Parameter.of(text) for text in listed.split(",") if text != "void"]
        signature = f"{name}({', '.join(parameter.name for parameter in parameters)})"
        declared, kept = ("", "") if result == "void" else (f"{result} result;", "result =")
        lines += [
            f"static PyObject *call_{name}(PyObject *_, PyObject *const *given, Py_ssize_t n) {{",
            f'if (n != {len(parameters)}) return refuse("the call", "{signature}"), NULL;',
            *(parameter.taken(name, index) for index, parameter in enumerate(parameters)),
            f"{declared} Py_BEGIN_ALLOW_THREADS",
            f"{kept} {name}({', '.join(f'a{index}' for index in range(len(parameters)))});",
            f"Py_END_ALLOW_THREADS return {_RESULTS[result]}; }}",
        ]
        table.append(f'{{"{name}", (PyCFunction)call_{name}, METH_FASTCALL, "{signature}"}},')
    lines += [
        f"static PyMethodDef functions[] = {{{''.join(table)} {{NULL}}}};",
        'static PyModuleDef module = {PyModuleDef_HEAD_INIT, "kernel", NULL, 0, functions};',
        "PyMODINIT_FUNC PyInit_kernel(void) { return PyModuleDef_Init(&module); }",
    ]
    return "\n".join(lines) + "\n"
