"""Multinomial logistic regression on the handwritten digits that scikit-learn ships.

The data are E. Alpaydin and C. Kaynak's, from the UCI repository. The unknown is a matrix, with a
column for each digit and a last row of intercepts, and the solver hands it over in that shape.
"""

import argparse
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression

import modulopt as mo

Array = NDArray[np.float64]


def data(samples: int) -> tuple[Array, NDArray[np.int_]]:
    images, labels = load_digits(return_X_y=True)
    return images[:samples] / 16, labels[:samples]


def loss_on(pixels: Array, labels: NDArray[np.int_]) -> Callable[[Array], tuple[float, Array]]:
    features, wanted = np.c_[pixels, np.ones(len(labels))], np.eye(10)[labels]

    def loss(weights: Array) -> tuple[float, Array]:
        """Cross-entropy plus ½‖w‖², which is scikit-learn's objective for C = 1."""
        scores = features @ weights
        scores -= scores.max(axis=1, keepdims=True)
        log_odds = scores - np.log(np.exp(scores).sum(axis=1, keepdims=True))
        gradient = features.T @ (np.exp(log_odds) - wanted)
        gradient[:-1] += weights[:-1]
        return float(np.sum(weights[:-1] ** 2) / 2 - np.sum(wanted * log_odds)), gradient

    return loss


def main(samples: int) -> tuple[mo.Result, Array, float]:
    pixels, labels = data(samples)
    loss = loss_on(pixels, labels)
    result = mo.M1QN3(tolerance=1e-7).minimize(loss, np.zeros((65, 10)))
    model = LogisticRegression(solver="newton-cg", tol=1e-10).fit(pixels, labels)
    theirs = np.vstack([model.coef_.T, model.intercept_])
    print(f"M1QN3:        loss {result.f:.8f} in {result.simulations} simulations")
    print(f"scikit-learn: loss {loss(theirs)[0]:.8f}")
    guesses = (pixels @ result.x[:-1] + result.x[-1]).argmax(axis=1)
    print(f"accuracy on these images: {np.mean(guesses == labels):.1%}")
    return result, theirs, loss(theirs)[0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Logistic regression on handwritten digits")
    parser.add_argument("--samples", type=int, default=1797, help="how many images to use")
    main(parser.parse_args().samples)
