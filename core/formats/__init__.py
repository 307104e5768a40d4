"""The file formats. Each name in `options.Format` is a module here that declares its FORMAT."""
