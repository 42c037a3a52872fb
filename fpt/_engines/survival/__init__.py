"""The expected reward of a Wiener process that may touch a level, with survival as a weight in place of hit or miss.

`reward_problem.py` states the problem, `sampled_reward.py` estimates it, and `derivatives.py` differentiates it.
`solved_reward.py` does both from the law of a scalar process. The derivations are in docs/method.md.
"""
