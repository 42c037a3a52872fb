import numpy as np
import pytest

from boundaries import Sampled


@pytest.fixture
def read(tmp_path):
    """Save a text, bytes or an array, and read it back."""

    def read(content, **options):
        file = tmp_path / "data"
        if isinstance(content, np.ndarray):
            with file.open("wb") as stream:
                np.save(stream, content)
        else:
            file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Sampled.from_file(file, **options)

    return read
