"""What each figure shows, in the order for a report. Importing this needs no Matplotlib."""

CAPTIONS = {
    "profiles": "The cells by each method: in space, or over time if the study has no domain.",
    "specimens": "One run as it is: the sites of the mesh, or the particles.",
    "traits": "How the cells are spread over the classes of their trait, and where each kind is.",
    "modes": "How fast the wave along the front grows, and the formula for incompressible cells.",
    "amplitude": "The amplitude of the wave along the front. Exponential growth is a line.",
    "discrepancy": "How far the IBM's mean is from the PDE, in density and in the front's place.",
    "split": "Where the discrepancy between the IBM's mean and the PDE comes from.",
    "convergence": "The parts of that discrepancy at the last time, with fitted power laws.",
    "observations": "The observations, with the models that fit best and the range of single runs.",
    "residuals": "What the fit leaves over. A pattern shows that the law is wrong.",
    "likelihood": "How well the best fit does with one parameter held. If flat, it is unknown.",
    "misfit": "How far each method is from the observations.",
    "speeds": "Front speed over the last quarter of each run, and its distance from any theory.",
    "fronts": "Where each front is, measured at half its height.",
    "wave": "The simulations in the frame of the moving front, over the travelling wave.",
    "gap": "The width, area or volume of the gap that is still below half height.",
    "cells": "The number of cells in each population over time.",
    "extinction": "The share of the IBM's realisations in which a population has died out.",
    "interfaces": "How the populations meet: their segregation (1 is complete) and overtaking.",
    "roughness": "How much the front's position varies along it.",
}
