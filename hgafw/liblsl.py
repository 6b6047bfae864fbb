"""Loads Lab Streaming Layer, for the outlets and for the source. Nothing else touches it."""

from typing import Any

from hgafw.errors import HgafwError


def load_pylsl() -> Any:
    try:
        import pylsl
    except ImportError as error:
        raise HgafwError("LSL needs pylsl. Install it with: pip install 'hgafw[lsl]'") from error
    except (RuntimeError, OSError) as error:
        raise HgafwError(
            "pylsl cannot load liblsl, which its wheels for ARM lack. Install liblsl, "
            "and give its path in the environment variable PYLSL_LIB."
        ) from error
    return pylsl
