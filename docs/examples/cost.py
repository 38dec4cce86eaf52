"""What each basis costs on a chain of four spins. Nothing runs."""

import numpy as np
from common import command_line, heisenberg_chain

from qiskit_qpd_ite.plotting import plot_cost

arguments = command_line(__doc__, "cost.png")
ax = plot_cost(heisenberg_chain(4), np.linspace(0, 0.1, 3 if arguments.quick else 11))
ax.set_title("Heisenberg chain of 4 spins: best to typical case")
ax.figure.set_size_inches(6, 3.8)
ax.figure.savefig(arguments.picture, dpi=130)
