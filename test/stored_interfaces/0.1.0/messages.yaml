Barrier: [Envelope envelope, 'float64[3] next_position', 'float64[3] stop', 'float64[3] wish', 'float64[] prices',
  'float64[] spare', SharedValues planes, SharedValues transfers]
Command: [std_msgs/Header header, int64 step, 'float64[] input', geometry_msgs/Vector3 acceleration]
Coordination: [Envelope envelope, Track committed, 'float64[] states', 'float64[] inputs', 'float64[] targets',
  'float64[] team', 'int64[] served']
DroneStatus: [std_msgs/Header header, int64 step, string state, string detail, bool certified, 'string[] neighbours',
  'float64[3] goal', float64 primal_residual, float64 dual_residual, float64 cpu_seconds]
Envelope: [string sender, string scenario, int64 step, uint16 round, 'float64[3] position']
ModelState: [std_msgs/Header header, 'float64[] state']
Negotiation: [Envelope envelope, Tube committed, Tube wish, 'int64[<=3] claim', 'int64[] neighbour', 'int64[] held',
  'int64[] latest', 'int64[] heard', 'int64[] acknowledged', 'float64[] whereabouts', 'int64[] offered_to', 'float64[]
    planes', 'int64[] walled_to', 'float64[] walls', bool partial]
PlannedDistribution: [std_msgs/Header header, int64 step, float64 dt, uint16 states, uint16 inputs, 'float64[] mean',
  'float64[] covariance', 'float64[] feedforward', 'float64[] feedback', 'float64[] hold_gain']
Prediction: [Envelope envelope, Track committed, Track proposal]
Presence: [string name, 'float64[3] position', 'string[] hearing']
SharedValues: ['int64[] neighbour', 'int64[] held', 'int64[] latest', 'int64[] told_to', 'float64[] values']
TeamCopy: [Envelope envelope, Track committed, 'float64[] start', 'float64[] copy']
TeamOrder: [std_msgs/Header header, string scenario, string order, string reason]
Track: [int64 step, 'float64[] positions']
Tube: [int64 step, 'float64[] mean', 'float64[] covariance']
VehicleStatus: [std_msgs/Header header, string scenario, string phase, string detail, string fault, 'float64[3]
    position', 'float64[3] velocity', bool located, 'float64[3] rest', bool settled]
