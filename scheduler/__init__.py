"""Campaigns: reading them, controlling them, turning them into jobs, and reporting on them."""
