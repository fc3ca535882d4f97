"""fieldbridge serves serial devices over Modbus TCP and OPC UA."""
