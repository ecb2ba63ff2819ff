/* Converts floats to half precision, and says what was lost. */
#include <halfcast.h>
#include <inttypes.h>
#include <stdio.h>

int main(void) {
  const float weights[4] = {1.0f, 0.1f, 72704.0f, 1e-9f};
  uint16_t halves[4];
  halfcast_counts counts;
  halfcast_options options = HALFCAST_OPTIONS_INIT;
  options.overflow = HALFCAST_OVERFLOW_SATURATE;

  halfcast_status status = halfcast_convert(HALFCAST_FORMAT_F32, weights, HALFCAST_FORMAT_F16,
                                            halves, 4, &options, &counts);
  if (status != HALFCAST_OK) {
    fprintf(stderr, "halfcast: %s\n", halfcast_status_message(status));
    return 1;
  }
  for (int i = 0; i < 4; i++) printf("%04X ", (unsigned)halves[i]);
  printf("overflowed %" PRIu64 ", underflowed %" PRIu64 "\n", counts.overflowed, counts.underflowed);
  return 0;
}
