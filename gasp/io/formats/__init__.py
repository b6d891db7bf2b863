"""Binary and structured files, each as arrays by name. No reader unpickles or runs anything."""
