"""The `jaxhedge` command as a process of its own, which starts and ends as fast as it can."""

import gc


def run() -> None:
    # Importing and tracing make millions of objects, and little garbage.
    gc.set_threshold(200_000, 20, 100)
    import jax

    from jaxhedge.cli.app import main

    gc.freeze()
    # Or tracing records where each operation came from.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    try:
        main()
    finally:
        # Or Python would spend longer collecting JAX's garbage than a warm quote takes.
        gc.freeze()


if __name__ == "__main__":
    run()
