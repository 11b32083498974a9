"""What every state machine is made of: state, output, time and refusals."""
