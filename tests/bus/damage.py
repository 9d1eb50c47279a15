"""What cards, cables and editors do to a file."""

WORDS = (b"nan", b"inf", b"-", b"9" * 30, b"1e999", b"\0" * 9, b"\n", b'"', b" ", b"\xff" * 8, "²".encode(), b"0")


def damaged(data, noise):
    data = bytearray(data)
    for _ in range(noise.choice([1, 3, 20])):
        at, size = noise.randrange(len(data) + 1), noise.choice([1, 1, 4, 60])
        word = noise.choice(WORDS)
        kind = noise.randrange(12)
        if kind == 0:
            del data[at:]
        elif kind == 1:
            del data[at : at + size]
        elif kind == 2:
            data[at:at] = data[at - size : at]
        elif kind < 5:
            data[at:at] = word
        elif kind < 8:
            data[at : at + len(word)] = word
        else:
            data[at : at + size] = noise.randbytes(size)
    return bytes(data)
