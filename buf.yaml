version: v2
modules:
  - path: proto
lint:
  use:
    - STANDARD
  # Arrow Flight fixes these names. Changing one would change the wire or mislead reflection.
  except:
    # The package is arrow.flight.protocol, with no version.
    - PACKAGE_VERSION_SUFFIX
    # DescriptorType's values are UNKNOWN, PATH and CMD.
    - ENUM_VALUE_PREFIX
    - ENUM_ZERO_VALUE_SUFFIX
    # Calls take and return shared messages, such as FlightData and Ticket.
    - RPC_REQUEST_RESPONSE_UNIQUE
    - RPC_REQUEST_STANDARD_NAME
    - RPC_RESPONSE_STANDARD_NAME
breaking:
  use:
    - WIRE
