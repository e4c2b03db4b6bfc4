"""Small areas: rates that share strength across ages, years and areas."""
