"""A node's matrix, as code that crawls while the file `slow` exists, and says so in `crawling`."""

import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np


def make():
    matrix = np.load("A.npy")

    def adjoint(vector):
        if Path("slow").exists():
            Path("crawling").touch()
            time.sleep(1)
        return matrix.T @ vector

    return SimpleNamespace(shape=matrix.shape, matvec=matrix.dot, rmatvec=adjoint)
