"""Compiled functions: when they are compiled, what they accept, and which of them may reorder floating point."""

import importlib
import re
import subprocess
import sys
import weakref
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest

import shimura
from shimura import jit
from shimura.jit import ahead, compiled, helper, typed_tuple


@typed_tuple(values="i8[::1]", scale="i8")
class Scaled(NamedTuple):
    values: np.ndarray
    scale: int


@compiled("i8(i8[::1])")
def total(values):
    return values.sum()


@compiled("i8(Scaled)")
def scaled_total(scaled):
    return total(scaled.values) * scaled.scale


def test_a_compiled_function_takes_a_named_tuple_and_calls_another():
    assert scaled_total(Scaled(np.arange(5), 3)) == 30
    with pytest.raises(TypeError):
        scaled_total(Scaled(np.arange(5.0), 3))


def _read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "wrong",
    [
        np.arange(6, dtype=np.int32),
        np.arange(6, dtype=np.uint64),
        np.arange(6).astype(np.dtype(np.int64).newbyteorder()),
        np.arange(6)[::2],
        np.arange(6).reshape(2, 3),
        np.zeros(49, np.uint8)[1:].view(np.int64),
        _read_only(np.arange(6)),
        [1, 2],
        None,
    ],
    ids=["narrow", "unsigned", "swapped", "strided", "matrix", "unaligned", "read-only", "list", "none"],
)
def test_an_array_of_another_kind_is_refused(wrong):
    with pytest.raises(TypeError, match="total takes"):
        total(wrong)


def test_other_wrong_arguments_are_refused():
    values = np.arange(3)
    for arguments in [(), ((values, 1),), (Scaled(values, 1), 1), (Scaled(values, None),)]:
        with pytest.raises(TypeError):
            scaled_total(*arguments)
    with pytest.raises(OverflowError):
        scaled_total(Scaled(values, 2**63))
    assert scaled_total(Scaled(values.astype(np.longlong), np.int32(-1))) == -3


@compiled("f8[:, ::1](i8, f8, b1)")
def filled(rows, value, negate):
    out = np.zeros((rows + 1, 2))
    for i in range(rows):
        out[i, 1] = -value if negate else value
    return out[:rows]


@compiled("i8[::1](i8[::1])")
def tail(values):
    return values[1:]


def test_a_returned_array_owns_its_memory_and_the_arguments_are_let_go():
    first, second = filled(2, 1.5, True), filled(2, 3, False)
    assert (first.tolist(), second.tolist()) == ([[0, -1.5]] * 2, [[0, 3.0]] * 2)
    assert first.base.refcount == 1
    returned, given = weakref.ref(first), weakref.ref(values := np.arange(4))
    assert scaled_total(Scaled(values, 1)) == 6
    del first, values
    assert (returned(), given()) == (None, None)
    with pytest.raises(TypeError, match="did not make"):
        tail(np.arange(4))


def test_an_error_in_compiled_code_is_raised():
    with pytest.raises(ValueError, match="negative"):
        filled(-5, 0.0, False)
    with pytest.raises(MemoryError):
        filled(2**56, 0.0, False)


def test_the_types_of_a_named_tuple_must_follow_its_fields():
    with pytest.raises(TypeError, match="fields of Scaled"):
        typed_tuple(scale="i8", values="i8[::1]")(Scaled)


def test_a_helper_keeps_its_rounding_inside_a_caller_that_reassociates():
    def rounded(x):
        return (x + 2.0**52) - 2.0**52

    inheriting, strict = numba.njit(forceinline=True)(rounded), helper(rounded)
    assert numba.njit(fastmath={"reassoc", "nsz"})(lambda x: inheriting(x))(2.25) == 2.25
    assert numba.njit(fastmath={"reassoc", "nsz"})(lambda x: strict(x))(2.25) == 2.0


def test_an_import_compiles_nothing():
    program = (
        "import shimura.engine.modules, shimura.jit as jit;"
        "print(len(jit._FUNCTIONS) > 10, any(f._entry for f in jit._FUNCTIONS))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["True", "False"]


def test_only_functions_that_steer_may_reorder_floating_point():
    marked = re.compile(r"^@compiled\([^\n]*reassociate=True[^\n]*\ndef (\w+)", re.MULTILINE)
    sources = [path.read_text() for path in Path(shimura.__file__).parent.rglob("*.py") if path.parent.name != "jit"]
    names = [name for source in sources for name in marked.findall(source)]
    assert sorted(names) == ["_orthogonalise", "_squared_length"]
    assert sum(source.count("reassociate=") + source.count("fastmath") for source in sources) == len(names)


def test_the_cache_notices_a_change_to_a_helper_in_another_file(tmp_path):
    (tmp_path / "outer.py").write_text(
        "from inner import step\nfrom shimura.jit import compiled\n\n"
        "@compiled('i8(i8)')\ndef twice(x):\n    return step(step(x))\n"
    )
    program = "import sys; from outer import twice; print(twice(0), int('numba' not in sys.modules))"
    printed = []
    for size in (1, 1, 20):
        (tmp_path / "inner.py").write_text(
            f"from shimura.jit import helper\n\n@helper\ndef step(x):\n    return x + {size}\n"
        )
        printed.append(subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True).strip())
    assert printed == ["2 0", "2 1", "40 0"]


STORED = """
import sys
from typing import NamedTuple
from shimura.jit import compiled, typed_tuple

@typed_tuple(x="i8")
class {name}(NamedTuple):
    x: int

@compiled("i8({name})")
def value(box):
    return box.x + 1

print(value({name}(1)), int("numba" not in sys.modules))
"""


def _stored(folder, name="Box", then=""):
    (folder / "stored.py").write_text(STORED.format(name=name))
    program = f"import stored, sys; {then}"
    return subprocess.check_output([sys.executable, "-B", "-c", program], cwd=folder, text=True).split()


def test_stored_code_is_used_only_if_it_is_whole_and_current(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    assert _stored(tmp_path) == ["2", "0"]
    assert _stored(tmp_path) == ["2", "1"]
    (file,) = tmp_path.rglob("*.code")
    file.write_bytes(file.read_bytes()[:-100] + bytes(100))
    assert _stored(tmp_path) == ["2", "0"]
    # The stored code names a class that the new source lacks.
    assert _stored(tmp_path, name="Crate") == ["2", "0"]


def test_one_process_at_a_time_compiles_a_function():
    first, second = (jit.Cache(total.py_func, b"") for _ in range(2))
    with first.turn(wait=False) as mine, second.turn(wait=False) as theirs:
        assert (mine, theirs) == (True, False)
    with second.turn(wait=False) as theirs:
        assert theirs


def test_numba_still_works_for_others_after_stored_code_has_run(tmp_path):
    _stored(tmp_path)
    then = "import numba, numpy; print(numba.njit(lambda n: numpy.ones(n))(3).sum(), stored.value(stored.Box(4)))"
    assert _stored(tmp_path, then=then) == ["2", "1", "3.0", "5"]


def test_stored_code_raises_its_errors_where_numba_was_never_imported(tmp_path):
    (tmp_path / "failing.py").write_text("""
import sys
import numpy as np
from shimura.jit import compiled

@compiled("f8[::1](i8, f8[::1])")
def copied(size, values):
    out = np.empty(size)
    out[:] = values
    return out

copied(1, np.zeros(1))
print("numba" in sys.modules)
for arguments in [(1, None), (None, np.zeros(1)), (-1, np.zeros(1)), (2**57, np.zeros(1)), (3, np.zeros(2))]:
    try:
        copied(*arguments)
    except Exception as error:
        print(type(error).__name__)
""")
    for compiles in ("True", "False"):
        printed = subprocess.check_output([sys.executable, "-c", "import failing"], cwd=tmp_path, text=True).split()
        assert printed[:-1] == [compiles, "TypeError", "TypeError", "ValueError", "MemoryError"]
        # Numba cannot always word an error that quotes values, and then raises another.
        assert printed[-1] in ("ValueError", "RuntimeError")


def test_each_symbol_that_stored_code_needs_means_the_same_with_numba_and_without():
    jit.compile_all()
    program = """
import sys
from shimura import jit
names, load = set(), jit.loading.load
jit.loading.load = lambda code, tuples: names.update(code.imports) or load(code, tuples)
jit.compile_all()
print(len(names) > 20, "numba" in sys.modules)
before = {name: jit.loading.llvm.address_of_symbol(name) for name in names}
jit._compiler()
ours = [name for name in names if "Py" in name or "NRT" in name or "numba" in name]  # The rest are the C library's.
print(*[name for name in ours if jit.loading.llvm.address_of_symbol(name) != before[name]])
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["True", "False"]


def test_ctrl_c_during_the_import_of_numba_leaves_the_session_whole(tmp_path):
    program = """
import os, signal, sys, time
class Interrupter:
    def find_spec(self, name, *rest):
        if name == "numba.core.dispatcher":
            sys.meta_path.remove(self)
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(0.1)
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupter())
try:
    import stored
except KeyboardInterrupt:
    import stored
    print("again")
"""
    (tmp_path / "stored.py").write_text(STORED.format(name="Box"))
    assert subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path).split() == [b"2", b"0", b"again"]


def test_code_goes_to_the_users_cache_if_it_cannot_go_beside_the_source(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    (tmp_path / "__pycache__").write_text("")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "__pycache__"))
    assert _stored(tmp_path) == ["2", "0"]
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    assert [_stored(tmp_path), _stored(tmp_path)] == [["2", "0"], ["2", "1"]]


def test_code_that_needs_an_unknown_symbol_is_refused():
    with pytest.raises(RuntimeError, match="no_such_function"):
        jit.loading.load(jit.loading.Code("entry", ["malloc", "no_such_function"], b""), [])


@pytest.mark.parametrize("name", sorted({*ahead._BOTH, *ahead._FUCHSIAN, *ahead._DEFINITE}))
def test_each_function_that_is_compiled_ahead_exists(name):
    module, _, function = name.rpartition(".")
    assert getattr(importlib.import_module(f"shimura.{module}"), function) in jit._FUNCTIONS


def test_warming_up_reaches_the_modules_that_are_imported_late():
    program = (
        "from shimura import jit; seen = set();"
        "jit._Compiled.prepare = lambda self, *rest, **more: seen.add(self.__module__);"
        "jit.compile_all(); print(*seen)"
    )
    root = Path(shimura.__file__).parent
    files = [
        file for file in root.rglob("*.py") if re.search(r"^ *@(jit\.)?compiled\(", file.read_text(), re.MULTILINE)
    ]
    wanted = {".".join(file.relative_to(root.parent).with_suffix("").parts) for file in files}
    assert set(subprocess.check_output([sys.executable, "-c", program], text=True).split()) == wanted


def test_the_second_process_ends_with_the_first(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("os.sched_getaffinity", lambda process: {0, 1}, raising=False)
    second = ahead.start.__wrapped__()
    second.communicate(timeout=120)
    assert second.returncode == 0
    assert len(list(tmp_path.rglob("*.code"))) < len(ahead._BOTH)
