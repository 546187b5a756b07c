//! What stands in for the plant of a scenario that has none.

use std::any::Any;

use vpil_plant::{Plant, PlantError};

/// A plant with no signals and no state.
pub(crate) struct NoPlant;

impl Plant for NoPlant {
    fn inputs(&self) -> &[String] {
        &[]
    }

    fn outputs(&self) -> &[String] {
        &[]
    }

    fn advance(&mut self, _: f64, _: f64, _: &[f64]) -> Result<(), PlantError> {
        Ok(())
    }

    fn read(&mut self, _: f64, _: &[f64], _: &mut [f64]) -> Result<(), PlantError> {
        Ok(())
    }

    fn save(&mut self) -> Result<Box<dyn Any>, PlantError> {
        Ok(Box::new(()))
    }

    fn restore(&mut self, _: &dyn Any) -> Result<(), PlantError> {
        Ok(())
    }
}
