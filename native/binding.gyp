{
  "targets": [
    {
      "target_name": "ims_ue",
      "sources": ["src/addon.cc"],
      "include_dirs": ["<!(node -p \"require('path').dirname(require.resolve('node-addon-api'))\")"],
      "libraries": ["-ldl"],
      # A terminated worker can take no exception, and trying would abort the process.
      "defines": ["NAPI_VERSION=8", "NAPI_CPP_EXCEPTIONS", "NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS"],
      "cflags_cc!": ["-fno-exceptions"],
      "cflags_cc": ["-fexceptions", "-fvisibility=hidden", "-Wall", "-Wextra"],
      # libuv calls back into the addon after a worker thread has let go of it.
      "ldflags": ["-Wl,-z,nodelete"]
    }
  ]
}
