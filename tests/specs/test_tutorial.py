"""The page that leads from a paper to a spec shows what the commands print."""

import json
import re
from pathlib import Path

import numpy as np

import lmigen

PAGE = (Path(__file__).parents[2] / "docs" / "tutorials" / "from-paper-to-spec.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)\n```", PAGE, re.DOTALL)


def test_the_page(tmp_path, monkeypatch):
    monkeypatch.setenv("LMIGEN_CACHE_DIR", str(tmp_path))
    decay, proof = tmp_path / "decay.lmi", tmp_path / "proof.lmi"
    for file, text in zip((decay, proof), blocks("lmi"), strict=True):
        file.write_text(text, encoding="utf-8")
    _, verified, refuted, _ = blocks("text")
    assert str(lmigen.verify(proof)) == verified
    assert blocks("latex")[0] in lmigen.show(proof).latex

    data = json.loads(blocks("json")[0])
    gain = lmigen.solve(decay, data).values["gain"]
    assert abs(np.linalg.eigvals(data["A"] + data["B"] @ gain)).max() < data["rho"]

    assert lmigen.solve(decay, data | {"B": [[1], [0]]}).status == "infeasible"
    assert lmigen.solve(decay.read_text() + "\nminimize trace(Q)\nlmi scale: Q >= I", data).status == "certified"

    decay.write_text(decay.read_text().replace("A*Q + B*L", "A*Q - B*L"))
    assert refuted in str(lmigen.verify(proof))
