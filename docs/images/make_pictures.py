"""Draws the pictures of the README and the manual."""

import contextlib
import re
from pathlib import Path

from matplotlib.figure import Figure
from sklearn.datasets import load_breast_cancer, load_wine

import rpgfast

data = load_breast_cancer(as_frame=True).data
model = rpgfast.SparsePCA(4, n_nonzero=33, scale=True).fit(data)

figure = Figure(figsize=(9, 3.6), layout="constrained")
ax = rpgfast.plot.loadings(model, ax=figure.add_subplot())
ax.set_title("Breast cancer data: four orthonormal components from 33 of 120 loadings")
figure.savefig(Path(__file__).with_name("loadings.png"), dpi=100)

model = rpgfast.SparsePCA(3, n_nonzero=[5, 4, 3], scale=True).fit(load_wine(as_frame=True).data)
rpgfast.plot.loadings(model).figure.savefig(Path(__file__).with_name("wine.png"), dpi=80)

tutorial = Path(__file__).parent.with_name("findings.md").read_text("utf-8")
with contextlib.chdir(Path(__file__).parent):
    exec(re.findall(r"```python\n(.*?)```", tutorial, re.S)[0])
