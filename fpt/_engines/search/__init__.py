"""What the bisection and the walks share: a Gauss-Markov problem as a task, and a batch that marches through time."""
