"""python -m bayesalt"""

from bayesalt.edges.cli import main

if __name__ == "__main__":
    main()
