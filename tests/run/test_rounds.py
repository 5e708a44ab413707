import numpy as np

from unfringe._run.rounds import Arrays


def test_arrays_of_one_size_each_get_their_dropped_files_again(tmp_path):
    arrays, files = Arrays(tmp_path), {}
    for number in range(2):
        names = f"step-{number}", f"gradient-{number}"
        for name in names:
            arrays.write(name, 0, np.full(5, number, np.float32))
            assert (arrays.read(name, 0, np.empty(5, np.float32)) == number).all()
        # An open file keeps its number, which the system might else give to a new one.
        files[number] = [(tmp_path / f"{name}.0").open("rb") for name in names]
        arrays.drop(*names)
    for first in files[0]:
        assert (np.frombuffer(first.read(20), np.float32) == 1).all()
    for file in *files[0], *files[1]:
        file.close()
