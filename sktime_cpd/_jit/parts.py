"""Compile a kernel that another kernel calls as a part of that one.

numba treats every function as an entry point: it optimises it together with all that
it calls, makes machine code and wrappers for it, and saves it. A kernel six calls deep
goes through that seven times. A part is only translated, and is optimised once, inside
the kernel that Python calls.
"""

import gc
from typing import Any

import numba
from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import CPUDispatcher
from numba.core.typing import make_concrete_template

#: This rests on numba's internals, so releases after the last one tried do without.
SUPPORTED = numba.version_info.short <= (0, 68)


class _PartLibrary(JITCodeLibrary):
    """Code that is linked into other code, and never run by itself."""

    def _optimize_final_module(self) -> None:
        """Leave the optimisation to the caller."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class Kernel(CPUDispatcher):
    """A compiled function, which is a part for any other that calls it."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._parts: dict[tuple, Any] = {}

    def compile(self, sig: Any) -> Any:
        """Load or compile an entry point."""
        # The compiler's many small objects would have Python search all of sktime and
        # pandas for garbage again and again, for a tenth of the time.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(sig)
        finally:
            if collecting:
                gc.enable()

    def _compile_part(self, args: tuple) -> Any:
        flags: Any = compiler.Flags()
        context: Any = self.targetctx
        self.targetdescr.options.parse_as_flags(flags, self.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = True
        library = _PartLibrary(context.codegen(), self.py_func.__name__)
        return compiler.compile_extra(
            self.typingctx, context, self.py_func, args, None, flags, {}, library
        )

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Give numba the types of a call from a kernel, and compile if need be."""
        parameters, args = self.fold_argument_types(args, kws)
        # Otherwise every constant argument would get a specialisation of its own.
        args = tuple(map(types.unliteral, args))
        if args not in self._parts:
            part = self.overloads.get(args) or self._compile_part(args)
            self.targetctx.insert_user_function(
                part.fndesc, part.fndesc, [part.library]
            )
            self._parts[args] = part
        name, signatures = self.py_func.__name__, [self._parts[args].signature]
        template = make_concrete_template(name, name, signatures)
        return template, parameters, args, {}

    def get_overload(self, sig: Any) -> Any:
        """Return the key under which the code for these types is registered."""
        return self._parts[tuple(sig)].fndesc
