//! Notices a thermocouple whose wires are swapped. It reads right in the room, and then moves against the air.

use dmdhil_dmd::units::Celsius;

/// A reading this far from where the air would bring it has to move towards the air.
const FAR: Celsius = Celsius(5.0);
/// More than noise and draughts do.
const MOVEMENT: Celsius = Celsius(2.0);

/// One thermocouple's course since it was last near the air.
#[derive(Default)]
pub(super) struct Polarity(Option<Away>);

struct Away {
    /// 1 above the air, and -1 below it.
    side: f64,
    reading: Celsius,
    air: Celsius,
}

impl Polarity {
    /// `rise` is how far its own heat may keep the unit above the air.
    pub(super) fn is_swapped(&mut self, reading: Celsius, air: Celsius, rise: Celsius) -> bool {
        let side = (reading - air).0.signum();
        let is_far = !(air - FAR..=air + rise + FAR).contains(&reading);
        self.0.take_if(|since| !is_far || since.side != side);
        if !is_far {
            return false;
        }
        let since = self.0.get_or_insert(Away { side, reading, air });
        (reading - since.reading) * side > MOVEMENT && (since.air - air) * side > MOVEMENT
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    /// A package that starts at `start` follows air that ramps from the room to `end`, and is read as `sensed`.
    #[rstest]
    fn only_swapped_wires_move_against_the_air(
        #[values(23.0, 90.0, -30.0)] start: f64,
        #[values(-40.0, 105.0)] end: f64,
        #[values(30.0, 900.0)] lag: f64,
        #[values((1.0, -4.0), (1.0, 4.0), (-1.0, 0.0))] sensed: (f64, f64),
    ) {
        let (mut polarity, mut air, mut package, (sign, offset)) = (Polarity::default(), 23.0f64, start, sensed);
        let noticed = (0..1000).any(|_| {
            air = end.clamp(air - 0.5, air + 0.5);
            package += (air + 3.0 - package) * (1.0 - (-10.0 / lag).exp());
            polarity.is_swapped(Celsius(23.0 + sign * (package - 23.0) + offset), Celsius(air), Celsius(3.0))
        });
        assert_eq!(noticed, sign < 0.0);
    }
}
