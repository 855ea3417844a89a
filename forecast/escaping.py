"""Text from a log, in a form that is safe to show."""


def printable(text: str, width: int | None = 200) -> str:
    """At most `width` letters, with control characters spelled out so that they cannot steer a terminal."""
    kept = text[:width]
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in kept) + "..." * (kept != text)
