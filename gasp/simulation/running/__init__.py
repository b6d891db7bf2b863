"""Starting the simulator, watching it, and working through a job's runs."""
