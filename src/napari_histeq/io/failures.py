"""An error as one plain line."""


def cause_of(error: BaseException) -> str:
    text = " ".join(str(error).split())
    if isinstance(error, MemoryError):
        return "there is not enough memory for it"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    is_plain = isinstance(error, ValueError | TypeError | OSError | ImportError)
    return text if text and is_plain else f"{type(error).__name__}: {text}".removesuffix(": ")
