dcs_ros.Flight:
  members: [accelerations, arrival_time, cpu_ms_per_drone_step, min_clearance, min_separation, missed_waypoints,
    positions, reason, seed, status, steps, times, uncertified_by_cause, uncertified_steps, velocities]
dcs_ros.InfeasibleError: {}
dcs_ros.InputError: {}
dcs_ros.Neighbour:
  members: [age, name, position, velocity]
dcs_ros.Plan:
  members: [cost, policies, reason, residuals, rounds, solver_seconds, status]
dcs_ros.Policy:
  members: [covariance, feedforward, gains, joint_covariance, mean]
dcs_ros.ReactivePlanner:
  parameters: [scenario, name]
  members: [acceleration]
  methods:
    acceleration: [self, position, velocity, goal, neighbours]
dcs_ros.Scenario:
  members: [drones, dt, duration, goals, horizon, name, risk, starts]
dcs_ros.SetupError: {}
dcs_ros.load_messages:
  parameters: [on_progress=None]
dcs_ros.load_plan:
  parameters: [path]
dcs_ros.load_scenario:
  parameters: [path, overrides=()]
dcs_ros.plan:
  parameters: [scenario, '*solver=''riccati''', '*centralized=False', '*on_round=None']
dcs_ros.simulate:
  parameters: [scenario, seed=0, '*method=''steering''', '*plant=''model''', '*stay=False', '*workers=1']
dcs_ros.distributed.consensus.Agent:
  parameters: [problem, '*penalty', '*start=None']
  members: [step]
  methods:
    step: [self, neighbours]
dcs_ros.distributed.consensus.LocalProblem:
  members: [minimise, size]
  methods:
    minimise: [self, centre, weight, guess]
dcs_ros.distributed.consensus.NonlinearProblem:
  parameters: [size, cost, '*inequalities=None', '*equalities=None']
  members: [minimise]
  methods:
    minimise: [self, centre, weight, guess]
dcs_ros.distributed.consensus.Solution:
  members: [copies, dual_residual, primal_residual, rounds, status]
dcs_ros.distributed.consensus.Status:
  members: [FAILED, INFEASIBLE, NOT_CONVERGED, SOLVED, TIMED_OUT]
dcs_ros.distributed.consensus.solve:
  parameters: [problems, edges, '*penalty=1.0', '*start=None', '*max_rounds=1000', '*tolerance=1e-06']
dcs_ros.distributed.hierarchical.Distances:
  parameters: [points, centres, nearest=0.0, farthest=inf, scale=1.0]
  members: [centres, farthest, nearest, points, scale]
dcs_ros.distributed.hierarchical.Problem:
  parameters: [weight, reference, distances, '*equalities=None', '*inequalities=None']
  members: [cost, distances, reference, weight]
  methods:
    cost: [self, decision]
dcs_ros.distributed.hierarchical.Settings:
  parameters: ['*slack_penalty=1.0', '*penalty_ratio=1.4142135623730951', '*growth=1.1', '*shrinkage=0.9', '*multiplier_bound=1000000.0',
    '*first_tolerances=(0.01, 0.01, 0.1)', '*final_tolerances=(1e-05, 1e-05, 1e-06)', '*first_barrier=0.01', '*final_barrier=1e-06',
    '*max_iterations=10000', '*time_limit=None']
  members: [final_barrier, final_tolerances, first_barrier, first_tolerances, growth, max_iterations, multiplier_bound,
    penalty_ratio, shrinkage, slack_penalty, time_limit]
dcs_ros.distributed.hierarchical.Solution:
  members: [cost, decision, inner_iterations, lagrangians, multipliers, outer_iterations, slack_norms, status]
dcs_ros.distributed.hierarchical.Solver:
  parameters: [settings=None, '*barrier=True']
  members: [solve]
  methods:
    solve: [self, problem, start=None, multipliers=None]
dcs_ros.distributed.hierarchical.Status:
  members: [FAILED, INFEASIBLE, NOT_CONVERGED, SOLVED, TIMED_OUT]
dcs_ros.distributed.violation_free.Agent:
  parameters: [problem, law, '*time_step']
  members: [advance, auxiliary, problem, solve]
  methods:
    advance: [self, multipliers]
    solve: [self, auxiliaries]
dcs_ros.distributed.violation_free.ConvexCost:
  parameters: [size, function]
  members: [function, size]
dcs_ros.distributed.violation_free.FiniteTimeLaw:
  parameters: [gain, saturation]
  members: [gain, saturation]
dcs_ros.distributed.violation_free.GradientLaw:
  parameters: [gain]
  members: [gain]
dcs_ros.distributed.violation_free.LocalProblem:
  parameters: [cost, shares, '*lower=-inf', '*upper=inf']
  members: [cost, lower, shares, upper]
dcs_ros.distributed.violation_free.LocalSolution:
  members: [cost, decision, multipliers, shortfall, status, usage]
dcs_ros.distributed.violation_free.QuadraticCost:
  parameters: [hessian, linear, constant=0.0]
  members: [constant, hessian, linear, size]
dcs_ros.distributed.violation_free.Share:
  parameters: [coefficients, offset=0.0]
  members: [coefficients, offset]
dcs_ros.distributed.violation_free.Status:
  members: [FAILED, INFEASIBLE, OPTIMAL, UNBOUNDED]
dcs_ros.distributed.violation_free.Team:
  parameters: [problems, edges, law, '*time_step']
  members: [solve, step]
  methods:
    solve: [self, '*max_rounds=1000', '*tolerance=1e-06']
    step: [self, problems=None]
dcs_ros.distributed.violation_free.TeamSolution:
  members: [agents, constraints, cost, disagreement, status]
dcs_ros.distributed.violation_free.solve_central:
  parameters: [problems]
dcs_ros.distributed.violation_free.solve_local:
  parameters: [problem, shifts=None]
dcs_ros.examples.FormationFigures:
  members: [centralised, distributed, frozen_costs, held, naive, nominal]
dcs_ros.examples.ResourceAllocationFigures:
  members: [central_cost, finite_time, gradient, rounds]
dcs_ros.examples.run_formation:
  parameters: [folder]
dcs_ros.examples.run_resource_allocation:
  parameters: [folder]
dcs_ros.models.quadrotor.Quadrotor:
  parameters: [mass=0.03, 'inertia=(1.43e-05, 1.43e-05, 2.89e-05)', arm_length=0.043, max_rotor_thrust=0.14375,
    torque_per_thrust=0.0339]
  members: [advance, arm_length, factorised, inertia, linearised, mass, max_rotor_thrust, mixer, rotor_range, torque_per_thrust]
  methods:
    advance: [self, state, wrench, dt]
    factorised: [self, states]
    linearised: [self, dt]
    rotor_range: [self]
dcs_ros.nodes.crazyflie_interfaces.load_crazyflie_interfaces:
  parameters: [on_progress=None]
