{
  "targets": [
    {
      "target_name": "flightrec",
      "sources": ["native/addon.cc", "native/crc32c.cc", "native/frames.cc", "native/shared-buffer.cc"],
      "cflags_cc": ["-O3", "-Wall", "-Wextra", "-Werror", "-fvisibility=hidden"],
      "xcode_settings": {
        "OTHER_CPLUSPLUSFLAGS": ["-O3", "-Wall", "-Wextra", "-Werror", "-fvisibility=hidden"]
      },
      "conditions": [
        ["OS=='linux'", { "sources": ["native/platform-linux.cc"], "ldflags": ["-Wl,-z,nodelete"] }],
        ["OS=='mac'", { "sources": ["native/platform-macos.cc"] }],
        ["OS=='win'", { "sources": ["native/platform-windows.cc"] }]
      ]
    }
  ]
}
