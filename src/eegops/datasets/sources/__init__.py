"""Where recordings come from: public data sets, users' folders and the simulators."""
