# shellcheck shell=bash disable=SC2034
# The Pythons that have wheels for all of requirements/tested.txt, oldest first.
pythons=(3.11 3.12 3.13 3.14)
