"""Small nets that many tests share."""

from phspn import Net, load
from phspn.bundled import bundled


def example_path(name):
    return bundled()[name]


def example(name):
    return load(example_path(name))


def one_step(delay, **options):
    """One token that moves from `waiting` to `done`."""
    net = Net()
    net.transition("step", delay, inputs=net.place("waiting", 1), outputs=net.place("done"), **options)
    return net


def queue(service, *, rate=1, capacity=3, **options):
    net = Net()
    net.parameter("rate", rate)
    net.parameter("capacity", capacity)
    jobs = net.place("jobs")
    net.transition("arrive", "exponential(rate)", outputs=jobs, inhibitors={jobs: "capacity"})
    net.transition("serve", service, inputs=jobs, **options)
    return net


def interrupted_job(delay, policy, *, failure=1, repair=2):
    """A job that runs only while a machine is up."""
    net = one_step(delay, policy=policy, inhibitors="down")
    down = net.place("down")
    net.transition("fail", f"exponential({failure})", outputs=down, inhibitors=down)
    net.transition("mend", f"exponential({repair})", inputs=down)
    return net


def values(solution):
    return [result.value for result in solution.results]
