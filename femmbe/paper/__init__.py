"""The tables and figures of Ji, Liao, Gong and Zhang, redone on finite elements.

B. Ji, H.-L. Liao, Y. Gong and L. Zhang, "Adaptive second-order Crank-Nicolson time-stepping
schemes for time fractional molecular beam epitaxial growth models".
"""
