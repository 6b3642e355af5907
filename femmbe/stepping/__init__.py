"""Time stepping. docs/method.md has the mathematics, and these files read best in this order.

level       the film at one time
predictor   the increment that the last steps predict
terms/      what the derivative, the beam, the sources and the damping add to a step
equation    their sum, and the two solves that give the increment
energy      the energy of a level, and the auxiliary variable r
balance     what a step dissipates, and how far r may be relaxed
step        one step of a given size, from all of the above
estimators/ the error of a step
controllers/ the size of the next step, from that error alone
integrator  the loop over tries
"""
