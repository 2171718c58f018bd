"""Counts as a person would write them."""


def counted(count: int, noun: str, plural: str = "") -> str:
    """As in "1 satellite" and "1,584 satellites".

    Give `plural` where an added "s" is wrong: `counted(lost, "message was", "messages were")`.
    """
    return f"1 {noun}" if count == 1 else f"{count:,} {plural or noun + 's'}"
