import numpy as np
import pytest

import bayesnet_rel as br
from cases.saved import read_saved, write_saved


def flipped(content, bit):
    damaged = bytearray(content)
    damaged[bit // 8] ^= 1 << bit % 8
    return damaged


def test_a_flipped_bit_in_any_byte_is_damage(tmp_path):
    path = tmp_path / "small.thing"
    write_saved(path, "thing", 1, {"size": 3}, {"first": np.arange(3), "second": np.ones(2)})
    whole = path.read_bytes()
    for bit in range(0, 8 * len(whole), 7):
        path.write_bytes(flipped(whole, bit))
        with pytest.raises(br.InputError, match="damaged"), read_saved(path, "thing", 1):
            pass


def test_a_flipped_bit_never_changes_a_study_of_the_first_release(saved_files, tmp_path):
    def contents(path):
        with read_saved(path, "study", 1) as saved:
            return saved.header, {name: array.tobytes() for name, array in saved.arrays.items()}

    whole, path = (saved_files / "ring-v1.study").read_bytes(), tmp_path / "ring.study"
    right, refusals = contents(saved_files / "ring-v1.study"), []
    for bit in range(0, 8 * len(whole), 401):
        path.write_bytes(flipped(whole, bit))
        try:
            assert contents(path) == right
        except br.InputError as error:
            refusals.append(str(error))
    assert refusals
    assert all("damaged" in text for text in refusals)


def test_a_folder_stands_for_the_one_study_in_it(saved_files, tmp_path):
    with pytest.raises(br.InputError, match=r"is a folder, and holds no \.study file"):
        br.load_study(tmp_path)
    study = br.load_study(saved_files / "ring-v1.study")
    study.save(tmp_path / "a.study")
    assert br.load_study(tmp_path).lolp == study.lolp
    study.save(tmp_path / "b.study")
    with pytest.raises(br.InputError, match=r"holds a\.study, b\.study"):
        br.load_study(tmp_path)
