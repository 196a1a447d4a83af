"""Chooses what to build for a budget, and judges the choice by simulating it."""
