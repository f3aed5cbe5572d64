from privkf_ros.api import OfflineEstimator, parse_deployment

deployment = parse_deployment({"sensors": {"mocap": {"topic": "/pose", "std": 0.002}}})
estimator = OfflineEstimator(deployment)
estimates = []
for step in range(100):
    stamp = 1_000_000_000 + step * 20_000_000  # nanoseconds
    estimates += estimator.measure("mocap", stamp, [step * 0.02, 0.0, 1.0])
estimates += estimator.flush()

last = estimates[-1]
print(f"x = {last.position[0]:.2f} m, vx = {last.velocity[0]:.2f} m/s")
