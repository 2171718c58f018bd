"""Turns a name into a function. This is the only place where users' code is loaded."""

import hashlib
import importlib
import inspect
import pickle
import sys
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from functools import cache, lru_cache, partial
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from orbitmix.errors import InputError, quoted
from orbitmix.storage import read_text

from ._kinds import Kind
from ._names import file_of, pinned, shown, split, unpinned
from ._plugin import Plugin, PluginError, explained

_KEPT = 1024
_LONGEST_FILE_BYTES = 16 << 20


class Pinned(NamedTuple):
    """One version of a function, with all that another process needs to run it."""

    name: str
    """It stands in a setting like any name, and changes whenever the code does."""
    source: str | None = None
    pickled: bytes | None = None


_received: dict[str, Pinned] = {}


def load(kind: Kind, name: str) -> Plugin:
    """The function as it was when this process first loaded it, or as `name` pins it."""
    return _load(kind, name if name in _received else kind.anchored(name, Path().absolute()))


def pin(kind: Kind, name: str) -> Pinned:
    """The function as it is now. `load` takes the result's name."""
    if name in _received:
        return _received[name]
    if file := file_of(name):
        source = _read(kind, name, file)
        return _keep(Pinned(pinned(name, hashlib.sha256(source.encode()).digest()), source))
    plugin = load(kind, name)
    if (digest := _imported_digest(plugin.file)) != _package_digest(plugin.file):
        raise plugin.error("has changed since it was imported: restart Python")
    return _keep(Pinned(pinned(name, digest)))


def pin_function(kind: Kind, function: Callable[..., Any]) -> Pinned:
    """A function that a program hands over, as from a notebook, where it has no file."""
    inner = _innermost(function)
    called = getattr(inner, "__name__", type(inner).__name__).strip("<>")
    name = f"__main__:{called if called.isidentifier() else 'function'}"
    try:
        pickled = _pickled(function, inspect.getmodule(inner))
    except Exception as error:
        problem = f"cannot be sent to a worker{explained(error, '')}"
        raise PluginError(f"the {kind.noun} {shown(name)} {problem}") from error
    # What it imports is pickled by name alone, which says nothing of the code.
    imported = getattr(inner, "__module__", None) != "__main__"
    code = _package_digest(_file_of(function)) if imported else b""
    return _keep(Pinned(pinned(name, hashlib.sha256(pickled + code).digest()), pickled=pickled))


def _pickled(function: Callable[..., Any], module: ModuleType | None) -> bytes:
    """With its code if it can be, so that workers need not import its module."""
    import cloudpickle

    if module and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
        with suppress(Exception), ExitStack() as stack:  # The other way says what is wrong.
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
            return bytes(cloudpickle.dumps(function))
    return bytes(cloudpickle.dumps(function))


def receive(code: Iterable[Pinned]) -> None:
    """Lets a lab's worker load what the process that it works for has pinned."""
    for each in code:
        _keep(each)


def _keep(code: Pinned) -> Pinned:
    _received[code.name] = code
    for name in list(_received)[:-_KEPT]:
        _received.pop(name, None)
    return code


@lru_cache(maxsize=_KEPT)
def _load(kind: Kind, name: str) -> Plugin:
    if not kind.names_code(name) or not (parts := split(kind.spelled_out(name))):
        raise PluginError(f"{kind.setting} must be {kind.choices}, not {quoted(unpinned(name))}")
    code, file = _received.get(name, Pinned(name)), file_of(name)
    if code.pickled is not None:
        function = _guarded(kind, name, "", partial(pickle.loads, code.pickled))
        return Plugin(kind, name, function, _file_of(function))
    if file:
        source = _read(kind, name, file) if code.source is None else code.source
        module = _guarded(kind, name, str(file), partial(_run, source, str(file)))
    else:
        module = _import(kind, name, parts[0])
    try:
        function = attrgetter(parts[1])(module)
    except AttributeError:
        function = None
    if not callable(function):
        own = [key for key, value in vars(module).items() if _is_own_function(value, module)]
        has = f"; it has {', '.join(own)}" if own else ""
        raise _unloadable(kind, name, f": {parts[0]} has no function {parts[1]}{has}")
    plugin = Plugin(kind, name, function, str(file) if file else _file_of(function))
    if not file and name not in (unpinned(name), pinned(name, _imported_digest(plugin.file))):
        raise plugin.error("is not the same at a worker: install one version everywhere")
    return plugin


def _read(kind: Kind, name: str, file: Path) -> str:
    try:
        return read_text(file, limit_bytes=_LONGEST_FILE_BYTES)
    except InputError as error:
        raise _unloadable(kind, name, f": {error}") from None


def _run(source: str, file: str) -> ModuleType:
    """No import: that would leave a __pycache__, and trust it after a quick edit."""
    module = ModuleType(f"orbitmix_plugin_{hashlib.sha256(source.encode()).hexdigest()[:16]}")
    module.__file__ = file
    sys.modules[module.__name__] = module  # Dataclasses look for it there.
    exec(compile(source, file, "exec"), vars(module))
    return module


def _import(kind: Kind, name: str, module: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            problem = f": no module {module} is installed; {kind.setting} must be {kind.choices}"
        else:
            problem = explained(error, _module_file(error, module))
        raise _unloadable(kind, name, problem) from error


def _module_file(error: BaseException, module: str) -> str:
    """A module that failed is not in `sys.modules`, but its frame is in the traceback."""
    link = error.__traceback__
    while link and link.tb_frame.f_globals.get("__name__") != module:
        link = link.tb_next
    return link.tb_frame.f_code.co_filename if link else ""


def _guarded(kind: Kind, name: str, file: str, step: Callable[[], Any]) -> Any:
    try:
        return step()
    except (Exception, SystemExit) as error:
        raise _unloadable(kind, name, explained(error, file)) from error


def _unloadable(kind: Kind, name: str, why: str) -> PluginError:
    return PluginError(f"the {kind.noun} {shown(name)} cannot be loaded{why}")


def _is_own_function(value: object, module: ModuleType) -> bool:
    return inspect.isfunction(value) and value.__module__ == module.__name__


def _innermost(function: Any) -> Any:
    while isinstance(function, partial):
        function = function.func
    return inspect.unwrap(function)


def _file_of(function: Any) -> str:
    inner = _innermost(function)
    code = getattr(inner, "__code__", None) or getattr(type(inner).__call__, "__code__", None)
    return code.co_filename if code else ""


@cache
def _imported_digest(file: str) -> bytes:
    """Kept, as Python keeps the module."""
    return _package_digest(file)


def _package_digest(file: str) -> bytes:
    """Of a module, and of the rest of its package."""
    path = top = Path(file)
    while path.is_file() and top.parent != top and (top.parent / "__init__.py").is_file():
        top = top.parent
    files = [path] if top == path else sorted(top.rglob("*.py"))
    return hashlib.sha256(b"".join(each.read_bytes() for each in files if each.is_file())).digest()
