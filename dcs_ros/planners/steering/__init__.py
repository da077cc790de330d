"""Distributed covariance steering over a receding horizon, with a certificate at every step.

Start at ``method.take_round``. In each round a drone

1. takes in its neighbours' tubes: ``neighbours.exchange.receive``;
2. puts the planes between them midway: ``plane_admm.update_planes``;
3. raises the duals where room is missing: ``plane_admm.update_duals``;
4. solves its own problem with the planes as penalties: ``local.update.update_local``;
5. sends its new tube: ``neighbours.exchange.send``.

In a step's last round, ``local.certify.certify`` takes the place of 4, with the contracts as hard
constraints.
"""
