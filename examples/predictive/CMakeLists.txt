# Robust predictive control in C: a loop that solves its LMIs at each step.
# `lmigen example predictive` writes the folder solver. So does this:
#   lmigen generate robust_predictive_control --dim n=2 m=1 p=1 N=2 --to c --out solver
cmake_minimum_required(VERSION 3.13)
project(predictive C)

add_subdirectory(solver)
add_executable(loop loop.c)
target_link_libraries(loop PRIVATE robust_predictive_control_solver)
