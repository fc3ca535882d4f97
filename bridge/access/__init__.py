"""Who may reach the bridge and do what: addresses, users and certificates. All servers share it."""
