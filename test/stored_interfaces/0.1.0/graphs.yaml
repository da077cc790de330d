# Nodes to start, each as the words after `dcs node KIND SCENARIO`, and what they must then offer.
# The drone `absent` has no node, so no flight begins.
simulated:
  scenario:
    limits: {velocity: 1.5, acceleration: 4}
    drones:
      - {name: cf1, start: [0, 0, 1], goal: [0, 1, 1]}
      - {name: cf2, start: [1, 0, 1], goal: [1, 1, 1]}
      - {name: cf3, start: [2, 0, 1], goal: [2, 1, 1]}
      - {name: cf4, start: [3, 0, 1], goal: [3, 1, 1]}
      - {name: cf5, start: [4, 0, 1], goal: [4, 1, 1]}
      - {name: absent, start: [5, 0, 1], goal: [5, 1, 1]}
  nodes:
    - plant --lockstep
    - viewer
    - drone cf1 --lockstep
    - drone cf2 --lockstep --method cbf
    - drone cf3 --lockstep --method consensus
    - drone cf4 --lockstep --method hierarchical
    - drone cf5 --lockstep --method centralized
  offers:
    - node /cf1/planner
    - publishes /cf1/odom nav_msgs/msg/Odometry
    - subscribes /cf1/odom nav_msgs/msg/Odometry
    - subscribes /cf1/goal geometry_msgs/msg/PoseStamped
    - publishes /cf1/command dcs_ros/msg/Command
    - publishes /cf1/plan dcs_ros/msg/PlannedDistribution
    - publishes /cf1/status dcs_ros/msg/DroneStatus
    - publishes /cf1/negotiation dcs_ros/msg/Negotiation
    - publishes /cf2/barrier dcs_ros/msg/Barrier
    - publishes /cf3/team_copy dcs_ros/msg/TeamCopy
    - publishes /cf4/prediction dcs_ros/msg/Prediction
    - publishes /cf5/coordination dcs_ros/msg/Coordination
    - publishes /diagnostics diagnostic_msgs/msg/DiagnosticArray
    - publishes /swarm/presence dcs_ros/msg/Presence
    - publishes /swarm/start builtin_interfaces/msg/Time
    - publishes /clock rosgraph_msgs/msg/Clock
    - publishes /swarm/markers visualization_msgs/msg/MarkerArray
vehicles:
  scenario:
    model: {dimension: 3, type: double_integrator}
    limits: {velocity: 1.5, acceleration: 4}
    drones:
      - {name: cf1, start: [0, 0, 1], goal: [0, 1, 1], vehicle: {link: ros}}
      - name: absent
        start: [2, 0, 1]
        goal: [2, 1, 1]
        model:
          type: linear
          dimension: 3
          A: [[1, 0, 0, 0.1, 0, 0, 0], [0, 1, 0, 0, 0.1, 0, 0], [0, 0, 1, 0, 0, 0.1, 0], [0, 0, 0, 1, 0, 0, 0],
              [0, 0, 0, 0, 1, 0, 0], [0, 0, 0, 0, 0, 1, 0], [0, 0, 0, 0, 0, 0, 0.5]]
          B: [[0.005, 0, 0], [0, 0.005, 0], [0, 0, 0.005], [0.1, 0, 0], [0, 0.1, 0], [0, 0, 0.1], [0, 0, 0]]
  nodes: [plant, monitor, pilot cf1]
  offers:
    - node /cf1/pilot
    - node /swarm/monitor
    - publishes /absent/state dcs_ros/msg/ModelState
    - publishes /cf1/odom nav_msgs/msg/Odometry
    - publishes /cf1/pilot/status dcs_ros/msg/VehicleStatus
    - publishes /absent/pilot/status dcs_ros/msg/VehicleStatus
    - publishes /swarm/order dcs_ros/msg/TeamOrder
    - publishes /swarm/end std_msgs/msg/String
    - subscribes /cf1/vehicle/odom nav_msgs/msg/Odometry
    - publishes /cf1/vehicle/setpoint trajectory_msgs/msg/MultiDOFJointTrajectory
    - serves /swarm/check std_srvs/srv/Trigger
    - serves /swarm/arm std_srvs/srv/Trigger
    - serves /swarm/takeoff std_srvs/srv/Trigger
    - serves /swarm/fly std_srvs/srv/Trigger
    - serves /swarm/start std_srvs/srv/Trigger
    - serves /swarm/hold std_srvs/srv/Trigger
    - serves /swarm/resume std_srvs/srv/Trigger
    - serves /swarm/land std_srvs/srv/Trigger
    - serves /swarm/stop std_srvs/srv/Trigger
    - serves /cf1/pilot/check std_srvs/srv/Trigger
    - serves /cf1/pilot/arm std_srvs/srv/Trigger
    - serves /cf1/pilot/takeoff std_srvs/srv/Trigger
    - serves /cf1/pilot/hold std_srvs/srv/Trigger
    - serves /cf1/pilot/resume std_srvs/srv/Trigger
    - serves /cf1/pilot/land std_srvs/srv/Trigger
    - serves /cf1/pilot/stop std_srvs/srv/Trigger
    - serves /cf1/pilot/release std_srvs/srv/Trigger
