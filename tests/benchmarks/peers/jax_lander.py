"""The training loop of six-dof-lander in JAX, as a user would write it."""

import time

import numpy as np

PERIOD, GRAVITY, EXHAUST_SPEED, ARM, GYRATION = 0.1, 3.7114, 2060.0, 1.5, np.array([1.0, 1.0, 1.6])[:, None]
LIMITS = np.array([5.0, 0.75, *np.radians([6, 5, 60, 30]), 5.0])  # the last three hold all along the flight


def timed_gradient(network, starts, gains, noise, rooms, price, periods, rounds):
    """The least time of a gradient with noise, and the gradient without it."""
    import jax  # only now, since it counts the cores as it is imported
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    (zoom,), origin, scale = network.features, network.origin[:, None], network.scale[:, None]

    (rooms, widening), limits = (part[:, None] for part in rooms), LIMITS[:, None]

    def norm(rows):
        return jnp.sqrt((rows * rows).sum(0) + 1e-60)

    def thrust_axis(q):
        w, a, b, c = q
        return jnp.stack([2 * (a * c + w * b), 2 * (b * c - w * a), 1 - 2 * (a * a + b * b)])

    def rates(x, thrust):
        (w, a, b, c), spin, total = x[6:10], x[10:13], thrust.sum(0)
        p, q, r = spin
        push = thrust_axis(x[6:10]) * total / x[13] - np.array([0, 0, GRAVITY])[:, None]
        turning = [-a * p - b * q - c * r, w * p + b * r - c * q, w * q + c * p - a * r, w * r + a * q - b * p]
        torque = ARM * jnp.stack([thrust[1] - thrust[3], thrust[2] - thrust[0], 0 * total]) / x[13]
        spinning = (torque - jnp.cross(spin, GYRATION * spin, axis=0)) / GYRATION
        return jnp.concatenate([x[3:6], push, 0.5 * jnp.stack(turning), spinning, -total[None] / EXHAUST_SPEED])

    def commands(layers, seen):
        d = (seen - origin) * scale
        size2 = jnp.sqrt(zoom.floor**4 + (d[:3] ** 2).sum(0) + (d[3:6] ** 2).sum(0) ** 2)
        size = jnp.sqrt(size2)[None]
        y = jnp.concatenate([d, d[:3] / size2, d[3:6] / size, size, jnp.sqrt(zoom.floor / size)]).astype("float32")
        for weight, bias in layers[:-1]:
            y = jax.nn.softplus(weight @ y + bias[:, None])
        return 1000 + 3000 * jax.nn.sigmoid((layers[-1][0] @ y + layers[-1][1][:, None]).astype(float))

    def tilt(x):
        axis = thrust_axis(x[6:10])
        return jnp.arctan2(norm(axis[:2]), axis[2])

    def loss(layers, key, loudness):
        def period(carried, draw):
            x, flying, worst = carried
            thrust = gains.T * commands(layers, x + loudness * noise[:, None] * draw)
            k1 = rates(x, thrust)
            k2 = rates(x + PERIOD / 2 * k1, thrust)
            k3 = rates(x + PERIOD / 2 * k2, thrust)
            move = PERIOD / 6 * (k1 + 2 * (k2 + k3) + rates(x + PERIOD * k3, thrust))
            lands = flying & (x[2] + move[2] <= 0)
            line, bend = PERIOD * k1, move - PERIOD * k1  # a parabola through the period finds the contact
            root = jnp.sqrt(jnp.where(lands, line[2] ** 2 - 4 * bend[2] * x[2], 1))
            part = jnp.where(lands, 2 * x[2] / jnp.where(lands, root - line[2], 1), 1)
            x = x + flying * part * (line + part * bend)
            along = jnp.stack([tilt(x), norm(x[10:13]), norm(x[:2]) - x[2] / np.tan(np.radians(10))])
            room = rooms[4:] + np.array([0, 0, 1])[:, None] * norm(widening * x[:3])
            return (x, flying & ~lands, jnp.maximum(worst, (along - limits[4:]) / room)), None

        count = len(starts)
        begin = jnp.array(starts.T), jnp.ones(count, bool), jnp.full((3, count), -1e9)
        (x, _, worst), _ = jax.lax.scan(period, begin, jax.random.normal(key, (periods, 14, count), "float32"))
        ends = jnp.stack([norm(x[:3]), norm(x[3:6] + np.array([0, 0, 1])[:, None]), tilt(x), norm(x[10:13])])
        shares = 1 + jnp.concatenate([(ends - limits[:4]) / rooms[:4], worst])
        total = ((1 + (2 * jnp.maximum(shares, 0)) ** 4) ** 0.25 - 1).sum(0)
        return (10 * jnp.log1p(total / 10) + price * (starts[:, 13] - x[13])).mean()

    layers, gradient = [(layer.weight, layer.bias) for layer in network.layers], jax.jit(jax.grad(loss))
    calm, times = gradient(layers, jax.random.key(0), 0.0), []
    for seed in range(rounds):
        began = time.process_time()
        jax.block_until_ready(gradient(layers, jax.random.key(seed), 1.0))
        times.append(time.process_time() - began)
    return min(times), np.concatenate([np.column_stack(layer).ravel() for layer in calm])
