# Pyfhel's copy of SEAL would fetch these optional libraries from GitHub while it builds.
foreach(option SEAL_USE_MSGSL SEAL_USE_ZLIB SEAL_USE_ZSTD SEAL_BUILD_DEPS)
  set(${option} OFF CACHE BOOL "" FORCE)
endforeach()
